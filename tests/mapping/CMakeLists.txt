tharsis_add_tests(mapping_tests FOLDERS . LIBRARIES tharsis_mapping)
target_compile_definitions(mapping_tests PRIVATE THARSIS_MAPPING_TESTS="${CMAKE_CURRENT_SOURCE_DIR}")
