#include "surfel/blocked_cells.hpp"

#include <gtest/gtest.h>

#include <map>

#include "support/random.hpp"
#include "surfel/storage.hpp"

namespace tharsis {
namespace {

TEST(BlockedCellsTest, FindsAroundACellWhatSingleLookUpsFind) {
  Random random;
  BlockedCells cells;
  const auto random_centre = [&] { return Grid::cell_of(four_of(random.point(20))); };
  for (int i = 1; i < 4000; ++i) cells.insert({i % 2, random_centre()}, i);
  for (int i = 0; i < 500; ++i) {
    const FourInts centre = random_centre();
    std::vector<std::pair<int, std::int32_t>> expected;
    for (int k = 0; k < Grid::kCandidates; ++k) {
      const std::int32_t cell = cells.find({1, centre + Grid::candidate(k)});
      if (cell != kNoCell) expected.emplace_back(k, cell);
    }
    std::array<std::pair<int, std::int32_t>, Grid::kCandidates> found;
    const std::size_t count = cells.find_around({1, centre}, found);
    ASSERT_EQ(std::vector(found.data(), found.data() + count), expected);
  }
}

// Enough blocks to make the table grow, and few enough cells in each to empty it again.
TEST(BlockedCellsTest, AgreesWithAnOrderedMapThroughInsertsAndErases) {
  Random random;
  BlockedCells cells;
  std::map<std::uint64_t, std::int32_t> plain;
  std::vector<CellKey> keys;
  keys.reserve(120 * kMostLookUps);
  while (keys.size() < 120 * kMostLookUps) {
    keys.emplace_back(static_cast<int>(keys.size() % 3), Grid::cell_of(four_of(random.point(100))));
  }
  for (int round = 0; round < 4; ++round) {
    for (const CellKey key : keys) {
      if (random.uniform(1) < -0.4) continue;
      if (plain.erase(key.bits()) > 0) {
        cells.erase(key);
      } else {
        cells.insert(key, plain[key.bits()] = 1 + static_cast<std::int32_t>(plain.size()));
      }
    }
    for (const CellKey key : keys) {
      const auto known = plain.find(key.bits());
      ASSERT_EQ(cells.find(key), known == plain.end() ? kNoCell : known->second);
    }
  }
}

}  // namespace
}  // namespace tharsis
