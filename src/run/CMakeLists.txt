find_package(fmt REQUIRED)
find_package(nlohmann_json 3.9 REQUIRED)
find_package(Threads REQUIRED)
find_package(yaml-cpp REQUIRED)
# Its target has had a namespace since 0.8.
set(yaml_cpp $<IF:$<TARGET_EXISTS:yaml-cpp::yaml-cpp>,yaml-cpp::yaml-cpp,yaml-cpp>)

file(GLOB run_sources CONFIGURE_DEPENDS *.cpp)
add_library(tharsis_run STATIC ${run_sources})
add_library(tharsis::run ALIAS tharsis_run)
target_compile_definitions(tharsis_run PRIVATE THARSIS_VERSION="${PROJECT_VERSION}")
# Parsing Eigen costs more than these files do.
set_target_properties(tharsis_run PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
target_link_libraries(tharsis_run PUBLIC tharsis_engine tharsis_io tharsis_mapping
  PRIVATE fmt::fmt $<BUILD_INTERFACE:nlohmann_json::nlohmann_json> ${yaml_cpp} TBB::tbb Threads::Threads)
include(${PROJECT_SOURCE_DIR}/report/embed.cmake)
