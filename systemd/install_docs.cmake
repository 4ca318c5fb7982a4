# Installs docs/ and the examples. A link that leaves docs/ is pointed at the installed example, or
# becomes plain text if its target is only in the source tree.
set(doc ${CMAKE_INSTALL_PREFIX}/share/doc/deltawarden)
set(examples config/alerts.yaml config/deltawarden.yaml systemd/lake.conf.example)

file(COPY ${source}/docs DESTINATION ${staging})
file(GLOB pages ${staging}/docs/*.md)
foreach(page ${pages})
  file(READ ${page} text)
  foreach(example ${examples})
    get_filename_component(name ${example} NAME)
    string(REPLACE "](../${example})" "](<example>${name})" text "${text}")
  endforeach()
  string(REGEX REPLACE "\\[([^][]*)\\]\\(\\.\\./[^)]*\\)" "\\1" text "${text}")
  string(REPLACE "](<example>" "](../examples/" text "${text}")
  file(WRITE ${page} "${text}")
endforeach()

list(TRANSFORM examples PREPEND ${source}/)
file(INSTALL ${examples} DESTINATION ${doc}/examples)
file(INSTALL ${staging}/docs DESTINATION ${doc})
file(REMOVE_RECURSE ${staging})
