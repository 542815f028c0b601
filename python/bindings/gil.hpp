#pragma once

#include <cxxabi.h>
#include <nanobind/nanobind.h>
#include <unistd.h>

#include <utility>

// Use these instead of nanobind's guards. When Python exits, it ends a daemon thread that asks for the GIL by unwinding
// its stack, which aborts the process at the first destructor or `noexcept`. Here such a thread sleeps instead.
namespace tharsis::python {

[[noreturn]] inline void sleep_until_exit() {
  for (;;) pause();
}

/// For a function that may ask for the GIL, as any Python code does.
template <class Function>
auto surviving_exit(Function&& function) {
  try {
    return std::forward<Function>(function)();
  } catch (const abi::__forced_unwind&) {
    sleep_until_exit();
  }
}

/// Lets other Python threads run during the call.
template <class Function>
auto without_gil(Function&& function) {
  const struct Released {
    PyThreadState* state;
    ~Released() {
      surviving_exit([this] { PyEval_RestoreThread(state); });
    }
  } released{PyEval_SaveThread()};
  return std::forward<Function>(function)();
}

/// Holds the GIL during the call, on any thread.
template <class Function>
auto with_gil(Function&& function) {
  if (Py_IsInitialized() == 0 && PyGILState_GetThisThreadState() == nullptr) sleep_until_exit();
  const struct Held {
    PyGILState_STATE state;
    ~Held() { PyGILState_Release(state); }
  } held{surviving_exit(PyGILState_Ensure)};
  return surviving_exit(std::forward<Function>(function));
}

}  // namespace tharsis::python
