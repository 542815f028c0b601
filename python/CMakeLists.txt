find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
  message(FATAL_ERROR "Python 3.10 or later with its headers is missing. On Debian and Ubuntu, run:\n"
    "  sudo apt-get install python3-dev")
endif()
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(tharsis_python NB_SUPPRESS_WARNINGS NB_DOMAIN tharsis ${binding_sources})
# nanobind compiles for size, which makes the pass over the point times several times slower.
set_source_files_properties(bindings/point_times.cpp PROPERTIES COMPILE_OPTIONS -O2)
# nanobind would take the engine's robin-map, which may be too old for it.
target_include_directories(nanobind-static BEFORE PRIVATE ${NB_DIR}/ext/robin_map/include)
target_compile_definitions(tharsis_python PRIVATE THARSIS_VERSION="${PROJECT_VERSION}")
target_link_libraries(tharsis_python PRIVATE tharsis_cli)
set(package ${CMAKE_CURRENT_BINARY_DIR}/tharsis)
set_target_properties(tharsis_python PROPERTIES OUTPUT_NAME _core LIBRARY_OUTPUT_DIRECTORY ${package})

# With these links the build folder holds a whole package, which the tests import.
file(MAKE_DIRECTORY ${package})
file(GLOB entries CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/tharsis tharsis/*)
foreach(entry IN LISTS entries)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/tharsis/${entry} ${package}/${entry} SYMBOLIC)
endforeach()

# The wheel carries every library but the C and C++ runtimes. Unlike a RUNPATH, an RPATH also serves the libraries that
# those libraries need.
set_target_properties(tharsis_python PROPERTIES INSTALL_RPATH $ORIGIN/lib)
target_link_options(tharsis_python PRIVATE LINKER:--disable-new-dtags LINKER:--exclude-libs,ALL)
install(TARGETS tharsis_python LIBRARY DESTINATION tharsis COMPONENT python EXCLUDE_FROM_ALL)
install(CODE "
  set(module [[$<TARGET_FILE:tharsis_python>]])
  set(nanobind_folder [[${NB_DIR}]])
  include([[${CMAKE_CURRENT_SOURCE_DIR}/bundle.cmake]])
" COMPONENT python EXCLUDE_FROM_ALL)
