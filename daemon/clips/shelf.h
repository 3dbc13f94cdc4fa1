#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "daemon/config/config.h"
#include "daemon/log/module.h"
#include "suavity/v1/clip.pb.h"

// The tables `clips` and `clip_pieces`. Each daemon expires clips for itself, so nothing here
// refuses an entry because a clip is missing.

namespace suavity::daemon {

/// Stores the piece of a clip's file that starts at `offset`. True if that makes the clip whole.
bool shelve_piece(Transaction& transaction, const v1::Clip& clip, std::int64_t offset,
                  std::string_view data);

// These overwrite the sound in the database's file, and return how many clips went.
std::int64_t delete_clip(Database& db, const std::string& clip_id);
std::int64_t delete_clips_of(Database& db, const std::string& source_id);
/// The oldest, with normal ones last.
std::int64_t delete_oldest_clip(Database& db);
/// A few of those that are too old.
std::int64_t expire_clips(Transaction& transaction, const ClipsConfig& config);
/// The oldest, if together they are too large.
std::int64_t trim_clips(Database& db, const ClipsConfig& config);

// These throw Error.
v1::ListClipsResponse list_clips(Database& db, const v1::ListClipsRequest& request);
v1::ReadClipResponse read_clip(Database& db, const v1::ReadClipRequest& request);

}  // namespace suavity::daemon
