#pragma once

namespace suavity::v1 {
class Note;
}

namespace suavity::cli {

/// A line that says when, who and on what, and then the text, indented.
void print_note(const v1::Note& note);

}  // namespace suavity::cli
