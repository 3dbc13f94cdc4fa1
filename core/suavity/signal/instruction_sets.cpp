#include "suavity/signal/instruction_sets.h"

#include <hwy/targets.h>

namespace suavity::kernels {

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names{hwy::TargetName(HWY_STATIC_TARGET)};
#ifdef __x86_64__
  __builtin_cpu_init();
  if (__builtin_cpu_supports("x86-64-v2")) names.emplace_back("v2");
  if (__builtin_cpu_supports("x86-64-v3")) names.emplace_back("v3");
  if (__builtin_cpu_supports("x86-64-v4")) names.emplace_back("v4");
#endif
  return names;
}

std::size_t instruction_set = instruction_sets().size() - 1;

}  // namespace suavity::kernels
