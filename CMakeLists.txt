cmake_minimum_required(VERSION 3.25)

set(version_file ${CMAKE_CURRENT_LIST_DIR}/clients/python/src/deltawarden/version.txt)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${version_file})
file(STRINGS ${version_file} version)
string(REPLACE "-Drevision=" "" version ${version})
project(deltawarden VERSION ${version} DESCRIPTION "A gate in front of Delta Lake tables"
        LANGUAGES NONE)
include(dependencies.cmake)

option(DW_TESTS "Build the unit tests and test tools" OFF)
option(DW_FUZZ "With DW_TESTS and Clang, build the libFuzzer targets" OFF)
option(DW_WERROR "Treat warnings as errors" OFF)
set(DW_SANITIZE "" CACHE STRING "Value for -fsanitize, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_FLAGS_RELEASE "-O2 -D_FORTIFY_SOURCE=3")
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 DW_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wshadow -Wformat=2 -Wvla -Wmissing-prototypes
                    -Wno-missing-field-initializers $<$<BOOL:${DW_WERROR}>:-Werror>
                    -fPIE -fstack-protector-strong -fstack-clash-protection)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  add_compile_options(-fcf-protection)
endif()
add_link_options(-pie LINKER:-z,relro,-z,now,-z,noexecstack,--as-needed)
if(DW_SANITIZE)
  add_compile_options(-fsanitize=${DW_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${DW_SANITIZE})
endif()
if(DW_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()

# One library for each folder. The arguments after the folder are all that it may use, as
# .ci/check_layers.py checks.
function(dw_layer name folder)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${folder}/*.c)
  list(FILTER sources EXCLUDE REGEX "/main\\.c$")
  if(NOT sources)
    add_library(${name} INTERFACE)
    target_link_libraries(${name} INTERFACE ${ARGN})
    return()
  endif()
  add_library(${name} STATIC ${sources})
  target_include_directories(${name} PUBLIC include PRIVATE ${folder})
  target_link_libraries(${name} PUBLIC ${ARGN})
endfunction()

dw_layer(dw_base core/base PkgConfig::jansson Threads::Threads m)
dw_layer(dw_storage storage dw_base PkgConfig::libcurl PkgConfig::libcrypto PkgConfig::expat)
dw_layer(dw_schema core/schema dw_base)
dw_layer(dw_parquet core/parquet dw_schema PkgConfig::libzstd PkgConfig::snappy PkgConfig::liblz4
         PkgConfig::libdeflate PkgConfig::libbrotlidec PkgConfig::libbrotlienc PkgConfig::zlib)
dw_layer(dw_log core/log dw_schema dw_parquet roaring::roaring)
dw_layer(dw_gate core/gate dw_log)
dw_layer(dw_table core/table dw_gate)
dw_layer(dw_config config dw_log dw_storage PkgConfig::libfyaml)
dw_layer(dw_daemon daemon dw_table dw_config dw_storage PkgConfig::libmicrohttpd
         PkgConfig::libsystemd)

add_executable(deltawarden daemon/main.c)
target_link_libraries(deltawarden PRIVATE dw_daemon)
add_executable(sample_orders daemon/sample/main.c)
target_link_libraries(sample_orders PRIVATE dw_parquet dw_storage)

if(SKBUILD)
  include(clients/wheel/wheel.cmake)
else()
  include(systemd/package.cmake)
endif()

if(DW_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
