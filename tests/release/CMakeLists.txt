# These programs were written against version 0.1.0. If one has to change, so would a user's.
add_executable(release_program main.cpp odometry_calls.cpp mapping_calls.cpp run_calls.cpp)
target_link_libraries(release_program PRIVATE tharsis::run)
set_target_properties(release_program PROPERTIES UNITY_BUILD ON)
target_compile_options(release_program PRIVATE -Werror=switch -Wno-missing-field-initializers)
add_test(NAME Release.AProgramWrittenForItBuildsAndRuns
  COMMAND release_program ${PROJECT_SOURCE_DIR}/tests ${CMAKE_CURRENT_BINARY_DIR}/scratch)
