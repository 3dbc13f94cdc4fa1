#include "cli/analysis/baseline_file.h"

#include <fmt/core.h>
#include <glib.h>

#include <filesystem>
#include <fstream>
#include <memory>

#include "cli/arguments/command.h"
#include "common/text.h"
#include "common/user_files.h"
#include "proto/convert.h"

namespace suavity::cli {
namespace {

constexpr std::size_t kMaxBaselineBytes = 8 << 20;

}  // namespace

v1::Baseline read_baseline_file(const std::string& path) {
  const std::string text = common::read_user_file("baseline", path, kMaxBaselineBytes);
  try {
    return proto::parse_baseline(text);
  } catch (const std::invalid_argument& error) {
    const bool json = trimmed(common::without_bom(text)).starts_with('{') ||
                      text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF");
    throw std::runtime_error(fmt::format(
        "cannot use the baseline {}: {}", path,
        json ? error.what() : "it is not JSON; make one with \"suavity baseline learn\""));
  }
}

void check_baseline_output(const std::string& path) {
  std::error_code absent;
  if (!std::filesystem::is_regular_file(path, absent)) return;
  std::string start;
  std::ifstream file(path);
  file.width(8);
  if (file >> start && !common::without_bom(start).starts_with('{')) {
    throw UsageError(fmt::format("--output would overwrite {}, which is not a baseline", path));
  }
}

void write_baseline_file(const std::string& path, const v1::Baseline& baseline) {
  const std::string text = proto::to_json(baseline) + "\n";
  std::error_code absent;
  const auto status = std::filesystem::symlink_status(path, absent);
  // A link or a device, such as /dev/stdout, is written through and not replaced.
  if (exists(status) && !is_regular_file(status)) {
    if (!(std::ofstream(path) << text << std::flush)) {
      throw std::system_error(errno, std::generic_category(), "cannot write " + path);
    }
    return;
  }
  GError* error = nullptr;
  if (!g_file_set_contents(path.c_str(), text.data(), static_cast<gssize>(text.size()), &error)) {
    const std::unique_ptr<GError, decltype(&g_error_free)> owner(error, g_error_free);
    throw std::runtime_error(fmt::format("cannot write {}: {}", path, error->message));
  }
}

}  // namespace suavity::cli
