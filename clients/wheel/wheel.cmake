# What the wheel holds beside the Python files. scikit-build-core installs into site-packages.
set(here ${CMAKE_CURRENT_LIST_DIR})
set(libexec deltawarden/libexec)

install(TARGETS deltawarden DESTINATION ${libexec})

add_executable(launcher ${here}/launcher.c)
install(PROGRAMS $<TARGET_FILE:launcher> DESTINATION ${SKBUILD_SCRIPTS_DIR} RENAME deltawarden)
install(PROGRAMS $<TARGET_FILE:launcher> DESTINATION deltawarden/bin RENAME deltawarden)

# auditwheel sees only what is linked. So each library that the program opens on first use gets an
# empty stub that links to it, and core/base/library.c opens the stub.
target_compile_definitions(dw_base PRIVATE DW_WHEEL)
file(CONFIGURE OUTPUT stub.c CONTENT "typedef int nothing;\n")
foreach(file libcrypto.so.3 libcurl.so.4 libmicrohttpd.so.12 libsystemd.so.0)
  string(REGEX MATCH "^[a-z]+" module ${file})
  add_library(load-${file} MODULE ${PROJECT_BINARY_DIR}/stub.c)
  set_target_properties(load-${file} PROPERTIES PREFIX "" SUFFIX ""
                        LINK_OPTIONS LINKER:-z,relro,-z,now,--no-as-needed)
  target_link_libraries(load-${file} PRIVATE PkgConfig::${module})
  install(TARGETS load-${file} DESTINATION ${libexec})
endforeach()

# Debian 12's shared Expat and libstdc++, which Snappy needs, ask for glibc 2.36 only to get random
# numbers. Linked statically beside random.c, they run on 2.34, and so on RHEL 9 and Ubuntu 22.04.
# Where the archives are missing, the shared libraries do for a wheel that stays on this machine.
target_sources(deltawarden PRIVATE ${here}/random.c)
find_library(expat_archive libexpat.a HINTS ${expat_LIBDIR})
find_library(snappy_archive libsnappy.a HINTS ${snappy_LIBDIR})
find_library(cxx_archive libstdc++.a HINTS ${CMAKE_C_IMPLICIT_LINK_DIRECTORIES})
if(expat_archive AND snappy_archive AND cxx_archive)
  set_target_properties(PkgConfig::expat PROPERTIES INTERFACE_LINK_LIBRARIES ${expat_archive})
  set_target_properties(PkgConfig::snappy PROPERTIES
                        INTERFACE_LINK_LIBRARIES "${snappy_archive};${cxx_archive}")
  # daemon/cli/process.c looks std::set_new_handler() up by its name.
  set(set_new_handler _ZSt15set_new_handlerPFvvE)
  target_link_options(deltawarden PRIVATE -shared-libgcc
                      LINKER:--undefined=${set_new_handler},--export-dynamic-symbol=${set_new_handler})
endif()
