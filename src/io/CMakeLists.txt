include(${CMAKE_CURRENT_LIST_DIR}/libraries.cmake)

file(GLOB_RECURSE io_sources CONFIGURE_DEPENDS *.cpp)
add_library(tharsis_io STATIC ${io_sources})
add_library(tharsis::io ALIAS tharsis_io)
target_link_libraries(tharsis_io PUBLIC tharsis::engine fmt::fmt PRIVATE ${io_libraries})
target_include_directories(tharsis_io SYSTEM PRIVATE ${io_include_directories})
# Most of the compile time goes into the same few headers.
set_target_properties(tharsis_io PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 8)
