include(CheckCXXSymbolExists)
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/tharsis)

# Eigen aligns its types for the widest vectors that the compiler's flags allow. A user with other flags would see
# another layout of our structs, so the installed target fixes the alignment that this build has.
set(eigen_alignment 16)
set(extensions __AVX__ __AVX512F__)
set(widths 32 64)
foreach(extension width IN ZIP_LISTS extensions widths)
  unset(THARSIS_HAS${extension} CACHE)  # The flags may have changed.
  check_cxx_symbol_exists(${extension} "" THARSIS_HAS${extension})
  if(THARSIS_HAS${extension})
    set(eigen_alignment ${width})
  endif()
endforeach()
target_compile_definitions(tharsis_engine INTERFACE
  $<INSTALL_INTERFACE:EIGEN_MAX_ALIGN_BYTES=${eigen_alignment}>
  $<INSTALL_INTERFACE:EIGEN_MAX_STATIC_ALIGN_BYTES=${eigen_alignment}>)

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
