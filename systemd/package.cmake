# What `cmake --install` installs, and the Debian package of it.
include(GNUInstallDirs)
set(here ${CMAKE_CURRENT_LIST_DIR})
set(manual ${PROJECT_BINARY_DIR}/manual)

add_executable(write_manual daemon/manual/main.c)
target_link_libraries(write_manual PRIVATE dw_daemon)
target_include_directories(write_manual PRIVATE daemon)
add_custom_command(
  OUTPUT ${manual}/deltawarden.1.gz ${manual}/deltawarden.yaml.5.gz ${manual}/deltawarden
         ${manual}/_deltawarden ${manual}/deltawarden.fish
  COMMAND ${CMAKE_COMMAND} -E make_directory ${manual}
  COMMAND write_manual man > ${manual}/deltawarden.1
  COMMAND gzip -9nf ${manual}/deltawarden.1
  COMMAND gzip -9nc ${here}/deltawarden.yaml.5 > ${manual}/deltawarden.yaml.5.gz
  COMMAND write_manual bash > ${manual}/deltawarden
  COMMAND write_manual zsh > ${manual}/_deltawarden
  COMMAND write_manual fish > ${manual}/deltawarden.fish
  DEPENDS write_manual ${here}/deltawarden.yaml.5
  VERBATIM)
add_custom_target(man_pages ALL DEPENDS ${manual}/deltawarden.1.gz)

install(TARGETS deltawarden)
install(FILES ${manual}/deltawarden.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${manual}/deltawarden.yaml.5.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES ${manual}/deltawarden DESTINATION share/bash-completion/completions)
install(FILES ${manual}/_deltawarden DESTINATION share/zsh/vendor-completions)
install(FILES ${manual}/deltawarden.fish DESTINATION share/fish/vendor_completions.d)
install(FILES ${here}/deltawarden.sysusers DESTINATION lib/sysusers.d RENAME deltawarden.conf)
install(FILES LICENSE TYPE DOC RENAME copyright)
install(DIRECTORY docs TYPE DOC)
install(FILES config/alerts.yaml ${here}/lake.conf.example DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(CODE "set(source \"${PROJECT_SOURCE_DIR}\")\nset(staging \"${PROJECT_BINARY_DIR}/units\")")
install(SCRIPT ${here}/install_service.cmake)

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_DESCRIPTION
    "Checks each commit against the protocol and the Parquet footers, widens\ncolumns, and finishes a widening without Spark.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_MAINTAINER "The deltawarden project")
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# These are opened on first use, so dpkg-shlibdeps cannot see them.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "libcurl4 (>= 7.88), libmicrohttpd12 (>= 0.9.75), libssl3, libsystemd0")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS ca-certificates)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${here}/debian/*)
include(CPack)
