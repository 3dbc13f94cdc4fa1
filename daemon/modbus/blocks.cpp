#include "daemon/modbus/blocks.h"

#include <fmt/core.h>

#include <vector>

#include "daemon/api/fields.h"
#include "daemon/support/text.h"
#include "suavity/v1/output.pb.h"

namespace suavity::daemon {
namespace {

/// It has no payload.
constexpr const char* kAssignKind = "modbus.assign";
constexpr std::int64_t kMaxBlocks = std::int64_t{kLastUnit} * kBlocksPerUnit;
constexpr std::string_view kPageTokenStart = "m1";

std::int64_t block_count(Database& db) {
  return db.integer("SELECT max(block) + 1 FROM modbus_blocks").value_or(0);
}

std::string apply_assign(Transaction& transaction, const std::string&) {
  Database& db = transaction.db;
  std::int64_t block = block_count(db);
  std::vector<std::string> ids;
  for (Rows rows = db.query("SELECT source_id FROM sources WHERE source_id NOT IN "
                            "(SELECT source_id FROM modbus_blocks) ORDER BY key LIMIT ?",
                            kMaxBlocks - block);
       rows.next();) {
    ids.emplace_back(rows.bytes(0));
  }
  for (const std::string& id : ids) {
    db.execute("INSERT INTO modbus_blocks VALUES (?, ?)", block++, id);
  }
  return {};
}

v1::ListModbusBlocksResponse list_blocks(Context& context,
                                         const v1::ListModbusBlocksRequest& request) {
  std::int64_t first = 0;
  if (std::string_view token = request.page_token(); !token.empty()) {
    if (!token.starts_with(kPageTokenStart)) throw bad_page_token();
    token.remove_prefix(kPageTokenStart.size());
    if (!take_dotted_number(token, first) || !token.empty()) throw bad_page_token();
  }
  const auto limit = static_cast<int>(count_field("page_size", request.page_size(), 1000, 1000));
  const auto snapshot = context.store.read();
  if (!context.config.outputs.modbus && block_count(*snapshot) == 0) {
    throw Error(
        Code::kFailedPrecondition,
        "Modbus is off; add a [modbus] section to the daemon's configuration, and restart it");
  }
  v1::ListModbusBlocksResponse response;
  for (Rows rows = snapshot->query("SELECT block, source_id, key IS NULL FROM modbus_blocks "
                                   "LEFT JOIN sources USING (source_id) WHERE block >= ? "
                                   "ORDER BY block",
                                   first);
       rows.next();) {
    const std::int64_t number = rows.integer(0);
    if (response.blocks_size() == limit) {
      response.set_next_page_token(fmt::format("{}.{}", kPageTokenStart, number));
      break;
    }
    v1::ModbusBlock& block = *response.add_blocks();
    block.set_source_id(std::string(rows.bytes(1)));
    block.set_unit_id(1 + number / kBlocksPerUnit);
    block.set_address(number % kBlocksPerUnit * kBlockRegisters);
    block.set_deleted(rows.integer(2) != 0);
  }
  return response;
}

}  // namespace

std::optional<std::int64_t> first_block_of(int unit_id) {
  if (unit_id == 0 || unit_id == 255) return 0;
  if (unit_id > kLastUnit) return std::nullopt;
  return std::int64_t{unit_id - 1} * kBlocksPerUnit;
}

Blocks::Blocks(Context& context) : context_(context) {
  context.writer.add_kind(kAssignKind, apply_assign);
  context.api.query<v1::ListModbusBlocksRequest>(
      "/suavity.v1.OutputService/ListModbusBlocks", Role::kRead,
      [&context](const Caller&, const auto& request) { return list_blocks(context, request); });
}

void Blocks::assign() {
  if (*asking_ || !context_.log.ready()) return;
  {
    const auto snapshot = context_.store.read();
    if (!snapshot->integer("SELECT 1 FROM sources WHERE key > ? AND source_id NOT IN "
                           "(SELECT source_id FROM modbus_blocks)",
                           checked_)) {
      checked_ = snapshot->integer("SELECT max(key) FROM sources").value_or(0);
      return;
    }
    if (block_count(*snapshot) == kMaxBlocks) {
      throw std::runtime_error(
          fmt::format("all {} blocks are given out, so new sources get none", kMaxBlocks));
    }
  }
  *asking_ = true;
  try {
    context_.log.append({.kind = kAssignKind,
                         .payload = {},
                         .done = [asking = asking_](const Outcome&) { *asking = false; }});
  } catch (const Error&) {
    // The log is full. It will be asked again.
    *asking_ = false;
  }
}

}  // namespace suavity::daemon
