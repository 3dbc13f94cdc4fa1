#include "daemon/alerts/records.h"

#include <fmt/core.h>

#include "daemon/alerts/service.h"
#include "daemon/support/bytes.h"
#include "daemon/support/text.h"

namespace suavity::daemon {

Error no_alert(std::string_view alert_id) {
  return {Code::kNotFound, fmt::format("there is no alert {}", quote(alert_id))};
}

v1::Alert stored_alert(Database& db, std::string_view alert_id) {
  Rows row = db.query("SELECT alert FROM alerts WHERE key = ?", parse_key(alert_id).value_or(0));
  if (!row.next()) throw no_alert(alert_id);
  return parse_stored<v1::Alert>(row.bytes(0));
}

void update_alert(Database& db, const v1::Alert& alert) {
  db.execute("UPDATE alerts SET open = ?, alert = ? WHERE key = ?", !alert.has_resolve_time(),
             Blob{alert.SerializeAsString()}, std::stoll(alert.alert_id()));
}

}  // namespace suavity::daemon
