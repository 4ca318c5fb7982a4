pkg_check_modules(cunit REQUIRED IMPORTED_TARGET cunit)

file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(dw_test_support STATIC ${support})
target_include_directories(dw_test_support PUBLIC ${PROJECT_SOURCE_DIR} ../daemon ../storage ../core/table
                           ../core/parquet support)
target_link_libraries(dw_test_support PUBLIC dw_daemon PkgConfig::cunit)

# Each unit/test_*.c is a CUnit program. Each tools/*.c is a program that pytest drives.
file(GLOB programs CONFIGURE_DEPENDS unit/test_*.c tools/*.c)
foreach(source ${programs})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE dw_test_support)
  if(name MATCHES "^test_")
    add_test(NAME ${name} COMMAND ${name})
  endif()
endforeach()
if(DW_SANITIZE)
  target_compile_definitions(metered PRIVATE DW_SANITIZED)
endif()

# Only a wheel's build links these. Here they meet the warnings, and clang-tidy learns their flags.
file(GLOB wheel_sources CONFIGURE_DEPENDS ../clients/wheel/*.c)
add_library(wheel_objects OBJECT ${wheel_sources})

if(DW_FUZZ)
  add_custom_target(fuzzers)
  file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/fuzz_*.c)
  foreach(source ${fuzzers})
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_compile_options(${name} PRIVATE -Wno-missing-prototypes) # libFuzzer has no header
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(${name} PRIVATE dw_test_support)
    add_dependencies(fuzzers ${name})
  endforeach()
endif()
