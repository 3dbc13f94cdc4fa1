// Stands in for libFuzzer's main(): feeds a target each seed in a folder, and each start of it.

#include <cstdint>
#include <filesystem>
#include <vector>

#include "tests/support/support.h"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);

int main(int argc, char** argv) {
  constexpr std::size_t kLongestStart = 256;
  const std::uint8_t nothing = 0;
  LLVMFuzzerTestOneInput(&nothing, 0);
  std::error_code no_seeds;
  for (const auto& seed : std::filesystem::directory_iterator(argv[argc - 1], no_seeds)) {
    const std::string bytes = suavity::test::read_file(seed);
    for (std::size_t size = 1; size <= bytes.size(); ++size) {
      if (size > kLongestStart) size = bytes.size();
      const std::vector<std::uint8_t> input(bytes.data(), bytes.data() + size);
      LLVMFuzzerTestOneInput(input.data(), input.size());
    }
  }
}
