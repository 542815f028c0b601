#include "run/scan_reader.hpp"

#include <gmock/gmock.h>

#include <atomic>

#include "io/checksum.hpp"
#include "io/input_file.hpp"
#include "run/scratch_folder.hpp"

namespace tharsis {
namespace {

/// Scans stamped 0, 1, 2 and so on, then the end or an error.
class Counter : public Recording {
 public:
  Counter(int scans, bool fails) : fails_(fails) { info_.scans = scans; }
  const RecordingInfo& info() const override { return info_; }
  bool next(Measurements& measurements) override {
    if (given == info_.scans) return fails_ ? throw InputError("cut") : false;
    measurements.scan.stamp_ns = static_cast<TimeNs>(given++);
    return true;
  }
  std::vector<std::string> take_warnings() override { return {std::to_string(given)}; }

  std::atomic<std::size_t> given = 0;

 private:
  RecordingInfo info_;
  bool fails_;
};

class ScanReaderTest : public testing::TestWithParam<bool> {};
INSTANTIATE_TEST_SUITE_P(InlineAndAhead, ScanReaderTest, testing::Bool());

TEST_P(ScanReaderTest, GivesEveryScanInOrderAndStaysCloseBehindTheRecording) {
  Counter recording(500, false);
  ScanReader reader(recording, 0, GetParam());
  for (int i = 0; i < 500; ++i) {
    const Reading& reading = reader.next();
    std::this_thread::yield();
    ASSERT_EQ(reading.measurements.scan.stamp_ns, i);
    ASSERT_THAT(reading.warnings, testing::ElementsAre(std::to_string(i + 1)));
    ASSERT_EQ(reading.progress, (i + 1) / 500.0);
    ASSERT_LE(recording.given, i + 3);
  }
  const Reading& last = reader.next();
  EXPECT_TRUE(last.end);
  EXPECT_EQ(last.warnings.size(), 1);
}

TEST_P(ScanReaderTest, AnErrorComesAfterTheScansBeforeIt) {
  Counter recording(2, true);
  ScanReader reader(recording, 0, GetParam());
  EXPECT_EQ(reader.next().measurements.scan.stamp_ns, 0);
  EXPECT_EQ(reader.next().measurements.scan.stamp_ns, 1);
  EXPECT_THROW(reader.next(), InputError);
}

TEST_P(ScanReaderTest, ReadsNothingPastItsLimit) {
  Counter recording(2, true);
  ScanReader reader(recording, 2, GetParam());
  reader.next();
  EXPECT_EQ(reader.next().progress, 1.0);
  EXPECT_TRUE(reader.next().end);
}

TEST_P(ScanReaderTest, CanBeAbandoned) {
  Counter recording(100, false);
  ScanReader(recording, 0, GetParam()).next();
  EXPECT_LE(recording.given, 3);
}

TEST(InputFileTest, AFileThatShrinksWhileItIsReadIsAnError) {
  const ScratchFolder scratch;
  std::ofstream(scratch / "scan.bin") << std::string(1 << 20, 'x');
  io::InputFile file(scratch / "scan.bin");
  std::filesystem::resize_file(scratch / "scan.bin", 1000);
  io::Buffer buffer;
  EXPECT_THAT([&] { file.read_whole(buffer); }, testing::ThrowsMessage<InputError>(testing::HasSubstr("cut short")));
}

TEST(ChecksumTest, IsTheSameAtOnceAsByteByByte) {
  EXPECT_EQ(io::crc_of("123456789"), 0xCBF43926);
  std::string bytes;
  for (std::uint32_t crc = 77; bytes.size() < 400;) {
    bytes += static_cast<char>(crc);
    crc = io::crc_of(bytes.substr(bytes.size() - 1), crc);
    ASSERT_EQ(io::crc_of(bytes, 77), crc) << bytes.size();
  }
}

}  // namespace
}  // namespace tharsis
