#pragma once

#include <string>
#include <string_view>

#include "daemon/support/bytes.h"

// A reading as it is stored: its protobuf encoding with the tags replaced by a bit each, and with
// numbers that are short in decimal kept as small integers. That takes a third of the room. Nothing
// is lost: any other number keeps all its bits, and a field that is not known here is copied.

namespace suavity::daemon {

/// Of a suavity.v1.Reading as protobuf serialises it. Leaves out `source_id`, `time` and `method`,
/// which have columns of their own, and `detail` and `drift_changes`, which are not kept.
std::string pack_reading(std::string_view reading);

/// Appends the fields to a serialised suavity.v1.Reading. Throws FormatError.
void unpack_reading(std::string_view packed, std::string& reading);

/// Any double, in few bytes if it has few decimal digits.
void put_decimal(std::string& out, double value);
double read_decimal(ByteReader& in);

}  // namespace suavity::daemon
