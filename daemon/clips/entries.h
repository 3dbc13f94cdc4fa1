#pragma once

// The log entries about clips.

namespace suavity::daemon {

/// Somebody asks for a clip, which whichever daemon has the source's publisher then fetches. The
/// payload is a suavity.v1.Clip, as far as it is known.
inline constexpr const char* kWantClipKind = "clip.want";
/// That daemon's answer: the clip's id as a string, and then why it has failed, or nothing if the
/// clip is on its way.
inline constexpr const char* kClipNewsKind = "clip.news";
/// A suavity.v1.Clip as a string, an offset, and then the bytes of its file from there on.
inline constexpr const char* kClipPieceKind = "clip.piece";
/// The payload is a suavity.v1.DeleteClipsRequest, and the result its response.
inline constexpr const char* kDeleteClipsKind = "clip.delete";

}  // namespace suavity::daemon
