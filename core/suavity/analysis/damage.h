#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

namespace suavity {

/// Remembers where samples were lost, and decides which cycles to leave out for it.
class Damage {
 public:
  /// `lost_share` of the samples between two places were made up.
  void note(double from, double to, double lost_share) {
    holes_[count_++ % holes_.size()] = {from, to, lost_share};
  }

  /// Call once for each cycle. A cycle is spoilt if it lost three times the usual share, which
  /// is any loss on a good network and never true of more than a third of the cycles.
  bool spoils(double from, double to) {
    double lost = 0;
    for (std::size_t back = 1; back <= std::min(count_, holes_.size()); ++back) {
      const Hole& hole = holes_[(count_ - back) % holes_.size()];
      if (hole.to <= from) break;
      lost += hole.share * std::max(0.0, std::min(to, hole.to) - std::max(from, hole.from));
    }
    const double share = lost / (to - from);
    cycles_ = std::min(cycles_ + 1, 32);
    usual_share_ += (share - usual_share_) / cycles_;
    if (usual_share_ < 1e-12) usual_share_ = 0;
    return share > 3 * usual_share_;
  }

 private:
  struct Hole {
    double from;
    double to;
    double share;
  };

  std::array<Hole, 256> holes_{};
  std::size_t count_ = 0;
  int cycles_ = 0;
  double usual_share_ = 0;
};

}  // namespace suavity
