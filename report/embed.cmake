# Compiles the committed page into tharsis_run, so that a build needs no Node.js.
set(report_page_file ${CMAKE_CURRENT_LIST_DIR}/dist/page.html)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${report_page_file})
file(READ ${report_page_file} report_page)
file(CONFIGURE OUTPUT report_page.cpp @ONLY CONTENT [[
#include <string_view>
namespace tharsis {
static constexpr char kPage[] = R"report_page(@report_page@)report_page";
std::string_view report_page() { return {kPage, sizeof(kPage) - 1}; }
}
]])
target_sources(tharsis_run PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/report_page.cpp)
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/report_page.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
