#pragma once

#include <string_view>

namespace suavity::v1 {
class Reading;
class Source;
}  // namespace suavity::v1

// Each of these throws an Error that names the field and the fault.

namespace suavity::daemon {

void check_reading(const v1::Reading& reading);

/// The display name and the labels.
void check_profile(const v1::Source& source);

void check_run_id(std::string_view run_id);

}  // namespace suavity::daemon
