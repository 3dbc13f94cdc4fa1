#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "daemon/support/bytes.h"

// A list of floats that are whole numbers of steps, as the differences between neighbours in an
// exponential Golomb code. Any other list is kept as it is.

namespace suavity::daemon {

/// `floats` is the value of a packed protobuf field, and `steps` the number in 1.
void pack_series(std::string_view floats, std::int64_t steps, std::string& out);

/// Appends that value. Throws FormatError.
void unpack_series(ByteReader& in, std::int64_t steps, std::string& floats);

}  // namespace suavity::daemon
