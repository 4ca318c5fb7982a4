# Finds the compiler and the libraries. If any is missing, one message names them all.

# Each pkg-config module, and the Debian package that has it. CURLOPT_PROTOCOLS_STR needs curl 7.85.
set(modules
    expat:libexpat1-dev
    jansson:libjansson-dev
    libbrotlidec:libbrotli-dev
    libbrotlienc:libbrotli-dev
    libcrypto:libssl-dev
    libcurl>=7.85:libcurl4-openssl-dev
    libdeflate:libdeflate-dev
    libfyaml:libfyaml-dev
    liblz4:liblz4-dev
    libmicrohttpd:libmicrohttpd-dev
    libsystemd:libsystemd-dev
    libzstd:libzstd-dev
    snappy:libsnappy-dev
    zlib:zlib1g-dev)
set(missing)

# enable_language() would stop at once without a compiler, so this tries one first.
if(CMAKE_C_COMPILER)
  set(compiler ${CMAKE_C_COMPILER} ${CMAKE_C_COMPILER_ARG1})
elseif(NOT "$ENV{CC}" STREQUAL "")
  separate_arguments(compiler UNIX_COMMAND "$ENV{CC}")
else()
  find_program(compiler NAMES cc gcc clang NO_CACHE)
endif()
execute_process(COMMAND ${compiler} -E -include stdio.h -x c /dev/null
                RESULT_VARIABLE compiler_failed OUTPUT_QUIET ERROR_QUIET)
if(compiler_failed)
  list(APPEND missing gcc libc6-dev)
else()
  enable_language(C)
  find_package(Threads REQUIRED)
endif()

# Without pkg-config no module can be looked for, and all count as missing.
find_package(PkgConfig QUIET)
if(NOT PKG_CONFIG_FOUND)
  list(APPEND missing pkgconf)
endif()
foreach(entry ${modules})
  string(REGEX MATCH "^(([a-z0-9]+)[^:]*):(.*)" entry ${entry})
  set(wanted ${CMAKE_MATCH_1})
  set(module ${CMAKE_MATCH_2})
  set(package ${CMAKE_MATCH_3})
  if(PKG_CONFIG_FOUND)
    pkg_check_modules(${module} QUIET IMPORTED_TARGET ${wanted})
  endif()
  if(NOT ${module}_FOUND)
    list(APPEND missing ${package})
  endif()
endforeach()

# CRoaring has no module. Its CMake files are in a folder that only the compiler can tell.
if(compiler_failed)
  find_path(roaring_FOUND roaring/roaring.h NO_CACHE)
else()
  find_package(roaring QUIET)
endif()
if(NOT roaring_FOUND)
  list(APPEND missing libroaring-dev)
endif()

if(missing)
  list(REMOVE_DUPLICATES missing)
  list(SORT missing)
  list(JOIN missing " " missing)
  message(FATAL_ERROR
          "deltawarden is a C program, and some of what it is built with is missing or too old. "
          "On Debian 12 or later, run this and try again:\n"
          "  sudo apt-get install ${missing}\n"
          "On another system, install the packages that match these. A wheel that `./dev wheel` "
          "made elsewhere needs none of them.")
endif()
