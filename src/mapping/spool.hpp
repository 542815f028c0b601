#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <vector>

namespace tharsis::mapping {

/// Keeps arrays in a nameless temporary file. Every failure is a std::system_error.
class Spool {
 public:
  struct Ticket {
    std::uint64_t offset = 0;
    std::size_t bytes = 0;
  };

  Spool();

  template <class Item>
  Ticket put(const std::vector<Item>& items) {
    return write(items.data(), items.size() * sizeof(Item));
  }

  template <class Item>
  std::vector<Item> get(const Ticket& ticket) const {
    std::vector<Item> items(ticket.bytes / sizeof(Item));
    read(ticket, items.data());
    return items;
  }

 private:
  Ticket write(const void* data, std::size_t bytes);
  void read(const Ticket& ticket, void* data) const;
  [[noreturn]] void fail() const;

  struct Closer {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };

  std::filesystem::path folder_;
  std::unique_ptr<std::FILE, Closer> file_;
  std::uint64_t size_ = 0;
};

}  // namespace tharsis::mapping
