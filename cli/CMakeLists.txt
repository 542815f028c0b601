find_package(CLI11 2.1 REQUIRED)
find_package(fmt REQUIRED)

# A library, because the Python package offers the same command.
add_library(tharsis_cli STATIC arguments.cpp command.cpp console.cpp interruption.cpp summary_text.cpp)
target_compile_definitions(tharsis_cli PRIVATE THARSIS_VERSION="${PROJECT_VERSION}")
target_include_directories(tharsis_cli PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(tharsis_cli PUBLIC tharsis_run PRIVATE CLI11::CLI11 fmt::fmt)
# The parser runs once, and takes three times as long to compile when optimised.
set_source_files_properties(arguments.cpp PROPERTIES COMPILE_OPTIONS -O0)

add_executable(tharsis_command main.cpp)
target_link_libraries(tharsis_command PRIVATE tharsis_cli)
set_target_properties(tharsis_command PROPERTIES OUTPUT_NAME tharsis RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
