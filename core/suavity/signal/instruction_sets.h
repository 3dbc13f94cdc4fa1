#pragma once

// Which build of the kernels runs. Highway's library could choose, but version 1.0 times the
// processor's clock for 8 ms whenever it is loaded. So only its headers are used.

#include <array>
#include <cstddef>
#include <string>
#include <vector>

#ifdef __x86_64__
// A lower bit is a better target.
#define HWY_DISABLED_TARGETS (HWY_SSSE3 | (HWY_AVX3 - 1))
#else
// Every ARM64 processor has NEON.
#define HWY_COMPILE_ONLY_STATIC
#endif

namespace suavity::kernels {

/// The names of those that this processor has. The last is the best.
std::vector<std::string> instruction_sets();

/// An index into them. Only tests change it.
extern std::size_t instruction_set;

/// A build is missing if the compiler was told that every processor has a better one.
template <typename Kernel>
Kernel chosen(const std::array<Kernel, 4>& builds) {
  return builds[instruction_set] != nullptr ? builds[instruction_set] : builds[0];
}

}  // namespace suavity::kernels

#define SUAVITY_KERNEL(name)                                                      \
  [] {                                                                            \
    static constexpr std::array<decltype(&HWY_STATIC_DISPATCH(name)), 4> kBuilds{ \
        &HWY_STATIC_DISPATCH(name), HWY_CHOOSE_SSE4(name), HWY_CHOOSE_AVX2(name), \
        HWY_CHOOSE_AVX3(name)};                                                   \
    return chosen(kBuilds);                                                       \
  }()
