find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
find_package(nanobind CONFIG REQUIRED)

file(GLOB binding_sources CONFIGURE_DEPENDS bindings/*.cpp)
nanobind_add_module(tharsis_python NB_SUPPRESS_WARNINGS NB_DOMAIN tharsis ${binding_sources})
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
# Each once, under the name that is asked for: a wheel would turn every link to it into a copy.
install(CODE [[
  file(GET_RUNTIME_DEPENDENCIES MODULES $<TARGET_FILE:tharsis_python> RESOLVED_DEPENDENCIES_VAR libraries
    PRE_EXCLUDE_REGEXES "^(ld-linux.*|lib(c|m|dl|rt|pthread|gcc_s|stdc..))[.]so")
  foreach(library IN LISTS libraries)
    cmake_path(GET library FILENAME name)
    file(REAL_PATH ${library} source)
    file(INSTALL ${source} DESTINATION ${CMAKE_INSTALL_PREFIX}/tharsis/lib RENAME ${name})
  endforeach()
]] COMPONENT python EXCLUDE_FROM_ALL)
