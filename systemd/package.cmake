# What `cmake --install` installs, and the Debian package of it.
include(GNUInstallDirs)
set(here ${CMAKE_CURRENT_LIST_DIR})
set(manual ${PROJECT_BINARY_DIR}/manual)

# Debian requires an address. The project has none, and one that ends in .invalid is nobody's.
set(DW_MAINTAINER "The deltawarden project <nobody@deltawarden.invalid>"
    CACHE STRING "Who answers for the Debian package, as NAME <ADDRESS>")
string(TIMESTAMP build_date "%a, %d %b %Y 00:00:00 +0000" UTC)
configure_file(${here}/changelog.in changelog @ONLY)

add_executable(write_manual daemon/manual/main.c)
target_link_libraries(write_manual PRIVATE dw_daemon)
target_include_directories(write_manual PRIVATE daemon)
add_custom_command(
  OUTPUT ${manual}/deltawarden.1.gz ${manual}/deltawarden.yaml.5.gz ${manual}/deltawarden
         ${manual}/_deltawarden ${manual}/deltawarden.fish
         ${manual}/deltawarden-check.8.gz ${manual}/changelog.gz
  COMMAND ${CMAKE_COMMAND} -E make_directory ${manual}
  COMMAND write_manual man > ${manual}/deltawarden.1
  COMMAND gzip -9nf ${manual}/deltawarden.1
  COMMAND gzip -9nc ${here}/deltawarden.yaml.5 > ${manual}/deltawarden.yaml.5.gz
  COMMAND gzip -9nc ${here}/deltawarden-check.8 > ${manual}/deltawarden-check.8.gz
  COMMAND gzip -9nc ${PROJECT_BINARY_DIR}/changelog > ${manual}/changelog.gz
  COMMAND write_manual bash > ${manual}/deltawarden
  COMMAND write_manual zsh > ${manual}/_deltawarden
  COMMAND write_manual fish > ${manual}/deltawarden.fish
  DEPENDS write_manual ${here}/deltawarden.yaml.5 ${here}/deltawarden-check.8
          ${PROJECT_BINARY_DIR}/changelog
  VERBATIM)
add_custom_target(man_pages ALL DEPENDS ${manual}/deltawarden.1.gz)

install(TARGETS deltawarden)
install(PROGRAMS ${here}/deltawarden-check TYPE SBIN)
install(FILES ${manual}/deltawarden.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${manual}/deltawarden.yaml.5.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES ${manual}/deltawarden-check.8.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES ${manual}/deltawarden DESTINATION share/bash-completion/completions)
install(FILES ${manual}/_deltawarden DESTINATION share/zsh/vendor-completions)
install(FILES ${manual}/deltawarden.fish DESTINATION share/fish/vendor_completions.d)
install(FILES ${here}/deltawarden.sysusers DESTINATION lib/sysusers.d RENAME deltawarden.conf)
install(FILES ${here}/copyright ${manual}/changelog.gz TYPE DOC)
install(CODE "set(source \"${PROJECT_SOURCE_DIR}\")\nset(staging \"${PROJECT_BINARY_DIR}/staging\")")
install(SCRIPT ${here}/install_docs.cmake)
install(SCRIPT ${here}/install_service.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "gate in front of Delta Lake tables")
set(CPACK_PACKAGE_DESCRIPTION
    "Checks each commit against the protocol and the Parquet footers, widens\ncolumns, and finishes a widening without Spark.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_MAINTAINER ${DW_MAINTAINER})
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# These are opened on first use, so dpkg-shlibdeps cannot see them.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libcurl4 (>= 7.88), libmicrohttpd12 (>= 0.9.75), libssl3, libsystemd0")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${here}/debian/*)
include(CPack)
