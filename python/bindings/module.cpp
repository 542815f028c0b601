#include "bindings.hpp"

namespace tharsis::python {
namespace {

template <class Error>
void translate(nb::handle type) {
  const auto translator = [](const std::exception_ptr& thrown, void* python_type) {
    try {
      std::rethrow_exception(thrown);
    } catch (const Error& error) {
      PyErr_SetObject(static_cast<PyObject*>(python_type), to_text(error.what()).ptr());
    }
  };
  nb::register_exception_translator(translator, type.ptr());
}

template <class Error>
void bind_error(nb::module_& module, const std::string& name, const char* meaning, PyObject* base) {
  const nb::handle type = PyErr_NewExceptionWithDoc(("tharsis." + name).c_str(), meaning, base, nullptr);
  module.attr(name.c_str()) = type;
  translate<Error>(type);
}

void bind_config(nb::module_& module) {
  nb::class_<Config>(module, "Config")
      .def(nb::init<>())
      .def("apply_preset", &apply_preset)
      .def("load", &load_config)
      .def("set", [](Config& config, std::string_view key, std::string_view value) { set_option(config, key, value); })
      .def("validate", [](const Config& config) { validate(config); })
      .def("describe", [](const Config& config) {
        nb::list rows;
        for (const OptionInfo& row : describe(config)) {
          rows.append(nb::make_tuple(row.key, to_text(row.value), row.unit, row.meaning, row.allowed));
        }
        return rows;
      });
}

}  // namespace

nb::str to_text(std::string_view bytes) {
  return nb::steal<nb::str>(PyUnicode_DecodeUTF8(bytes.data(), std::ssize(bytes), "replace"));
}

}  // namespace tharsis::python

NB_MODULE(_core, module) {
  using namespace tharsis;
  using namespace tharsis::python;
  nb::set_leak_warnings(false);  // Objects that a script keeps to its end are no fault.
  module.attr("__version__") = THARSIS_VERSION;
  bind_error<InputError>(module, "InputError", "A recording or file that cannot be used.", PyExc_Exception);
  bind_error<OutputError>(module, "OutputError", "Results that cannot be written.", PyExc_OSError);
  translate<std::invalid_argument>(PyExc_ValueError);
  bind_config(module);
  bind_scans(module);
  bind_point_times(module);
  bind_estimate(module);
  bind_odometry(module);
  bind_mapping(module);
  bind_recordings(module);
  bind_runs(module);
}
