/* The status page's style sheet. */
#pragma once

#define DW_PAGE_STYLE                                                                              \
    ":root{color-scheme:light dark;--page:#f5f6f8;--card:#fff;--ink:#1b2330;--soft:#5c6778;"       \
    "--line:#e1e5eb;--ours:#2f6fde;--others:#8f9bad;--ok:#17753f;--warning:#945a00;--error:#"      \
    "c0262d}"                                                                                      \
    "@media(prefers-color-scheme:dark){:root{--page:#11151c;--card:#1a202a;--ink:#e6eaf0;"         \
    "--soft:#9aa6b8;--line:#2b3442;--ours:#6b9dff;--others:#66748a;--ok:#5fd08d;--warning:#"       \
    "f0b44c;"                                                                                      \
    "--error:#ff8286}}"                                                                            \
    "*{box-sizing:border-box}"                                                                     \
    "body{max-width:68rem;margin:0 auto;padding:1.5rem;background:var(--page);color:var(--ink);"   \
    "font:14px/1.5 system-ui,sans-serif;overflow-wrap:anywhere}"                                   \
    "header{display:flex;flex-wrap:wrap;gap:.3rem .8rem;align-items:baseline}"                     \
    "h1{margin:0;font-size:1.5rem}h2{margin:0;font-size:1.1rem}"                                   \
    "h3,th{font-size:.72rem;font-weight:600;letter-spacing:.05em;text-transform:uppercase;"        \
    "color:var(--soft)}h3{margin:1rem 0 .3rem}"                                                    \
    "a{color:inherit;font-weight:600}code{font:.92em ui-monospace,monospace}"                      \
    "section{margin-top:1rem;padding:1rem 1.2rem;background:var(--card);"                          \
    "border:1px solid var(--line);border-radius:10px;overflow-x:auto}"                             \
    "table{width:100%;border-collapse:collapse}th{text-align:left;white-space:nowrap}"             \
    "td,th{padding:.35rem .9rem .35rem 0}td{border-top:1px solid var(--line);min-width:5rem}"      \
    ".number{text-align:right;font-variant-numeric:tabular-nums;white-space:nowrap}"               \
    ".soft,.note,.starting{color:var(--soft)}.ok{color:var(--ok)}.warning{color:var(--warning)}"   \
    ".error,.unreadable{color:var(--error)}"                                                       \
    ".badge{padding:.05rem .55rem;border:1px solid;border-radius:1rem;font-size:.78rem;"           \
    "font-weight:600;white-space:nowrap}"                                                          \
    "ul{margin:0;padding:0;list-style:none}li{padding:.2rem 0}li p{margin:.15rem 0}"               \
    ".findings li{padding:.5rem 0;border-top:1px solid var(--line)}"                               \
    "svg{display:block;width:180px;height:26px;border-bottom:1px solid var(--line)}"               \
    ".ours{fill:var(--ours);color:var(--ours)}.others{fill:var(--others);color:var(--others)}"     \
    "progress{width:14rem;margin:0 .5rem;vertical-align:middle;accent-color:var(--ours)}"          \
    "footer{margin-top:1rem;color:var(--soft)}"
