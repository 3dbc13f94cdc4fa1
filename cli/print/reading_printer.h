#pragma once

#include <string>
#include <vector>

#include "cli/arguments/command.h"
#include "cli/print/output.h"

namespace suavity::v1 {
class Reading;
}

namespace suavity::cli {

/// With neither set, a table.
struct ReadingFormat {
  bool json = false;
  bool csv = false;
};

/// Adds --json and --csv.
void add_format_options(Command command, ReadingFormat& format);

/// Prints readings to stdout. A table has the caller's own columns first, then the state, cycle,
/// scores and level.
class ReadingPrinter {
 public:
  enum class Drift { kHidden, kShown };
  enum class Quality { kHidden, kShown };

  ReadingPrinter(ReadingFormat format, std::vector<Table::Column> first_columns, Drift drift,
                 Quality quality = Quality::kHidden);

  /// Holds a reading, so that those printed together are aligned.
  void add(Table::Row first_cells, const v1::Reading& reading);
  void print();

 private:
  ReadingFormat format_;
  Quality quality_;
  Table table_;
  std::string lines_;
};

}  // namespace suavity::cli
