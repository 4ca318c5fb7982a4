pkg_check_modules(cunit REQUIRED IMPORTED_TARGET cunit)

file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(dw_test_support STATIC ${support})
target_include_directories(dw_test_support PUBLIC ${PROJECT_SOURCE_DIR} support)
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
