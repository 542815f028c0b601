# Run when the wheel is made: copies the libraries that `module` needs into the package, with their licences.
set(package ${CMAKE_INSTALL_PREFIX}/tharsis)

# Debian's copyright files refer to a shared folder for the long licences.
function(install_licence owner)
  set(copyright /usr/share/doc/${owner}/copyright)
  if(NOT EXISTS ${copyright})
    message(WARNING "No licence text was found for ${owner}. Add it before you pass the wheel on.")
    return()
  endif()
  file(READ ${copyright} text)
  file(WRITE ${package}/licenses/${owner}.txt "${text}")
  string(REGEX MATCHALL "/usr/share/common-licenses/[-.A-Za-z0-9]*[A-Za-z0-9]" references "${text}")
  foreach(reference IN LISTS references)
    if(EXISTS ${reference})
      cmake_path(GET reference FILENAME name)
      file(READ ${reference} text)
      file(WRITE ${package}/licenses/common-licenses/${name} "${text}")
    endif()
  endforeach()
endfunction()

file(GET_RUNTIME_DEPENDENCIES MODULES ${module} RESOLVED_DEPENDENCIES_VAR libraries
  PRE_EXCLUDE_REGEXES "^(ld-linux.*|lib(c|m|dl|rt|pthread|gcc_s|stdc..))[.]so")
set(index "Each bundled library, the package that it came from, and that package's version.\n")
foreach(library IN LISTS libraries)
  # Each once, under the name that is asked for: a wheel would turn every link to it into a copy.
  cmake_path(GET library FILENAME name)
  file(REAL_PATH ${library} source)
  file(INSTALL ${source} DESTINATION ${package}/lib RENAME ${name})

  # dpkg knows some files of /usr/lib by their older place in /lib.
  string(REGEX REPLACE "^/usr" "" older ${source})
  execute_process(COMMAND dpkg-query --search ${source} ${older} OUTPUT_VARIABLE found ERROR_QUIET)
  set(owner ${name})
  set(version unknown)
  if(found MATCHES "^(([^:]+)[^ ]*): ")
    set(owner ${CMAKE_MATCH_2})
    execute_process(COMMAND dpkg-query --show [[--showformat=${Version}]] ${CMAKE_MATCH_1} OUTPUT_VARIABLE version)
  endif()
  install_licence(${owner})
  string(APPEND index "${name} ${owner} ${version}\n")
endforeach()
file(WRITE ${package}/licenses/INDEX "${index}")

# These are compiled into the module itself.
foreach(owner IN ITEMS libcli11-dev libeigen3-dev nlohmann-json3-dev robin-map-dev)
  install_licence(${owner})
endforeach()
file(GLOB_RECURSE nanobind_licence ${nanobind_folder}-*.dist-info/LICENSE)
file(INSTALL ${nanobind_licence} DESTINATION ${package}/licenses RENAME nanobind.txt)
