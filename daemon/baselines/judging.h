#pragma once

#include "daemon/alerts/alerts.h"
#include "daemon/archive/feed.h"
#include "daemon/baselines/baselines.h"
#include "daemon/context.h"

namespace suavity::daemon {

/// Registers JudgeAlert. The judgement, its note and the change of the baseline are one entry, so
/// that none is stored without the others.
void serve_judging(Context& context, const Feed& feed, Alerts& alerts, Baselines& baselines);

}  // namespace suavity::daemon
