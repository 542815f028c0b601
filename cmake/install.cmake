include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/tharsis)

# Each part has an export set of its own, so that a user needs the libraries of just the parts that they ask for.
foreach(part IN ITEMS engine mapping io run)
  if(TARGET tharsis_${part})
    set_target_properties(tharsis_${part} PROPERTIES EXPORT_NAME ${part})
    install(TARGETS tharsis_${part} EXPORT ${part} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
    install(EXPORT ${part} NAMESPACE tharsis:: DESTINATION ${package_folder})
  endif()
endforeach()
if(TARGET tharsis_command)
  install(TARGETS tharsis_command)
endif()
install(DIRECTORY include/tharsis TYPE INCLUDE)

write_basic_package_version_file(tharsisConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/tharsisConfig.cmake ${PROJECT_BINARY_DIR}/tharsisConfigVersion.cmake DESTINATION ${package_folder})
