#include "proto/channel.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "common/user_files.h"
#include "tests/support/support.h"

namespace suavity::proto {
namespace {

using test::error_of;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;

TEST(Channel, ReadsServerLists) {
  EXPECT_THAT(parse_servers(" a.example:1, b ,[::1]:2,[::1],unix:/run/x"),
              ElementsAre("a.example:1", "b:7440", "[::1]:2", "[::1]:7440", "unix:/run/x"));
  for (const char* list : {"", "a,", ":1", "a:", "a:0", "a:65536", "a:1x", "::1", "[x]:1", "a b",
                           "http://a:1", "unix:"}) {
    EXPECT_THAT(error_of([&] { parse_servers(list); }), HasSubstr("is not HOST:PORT")) << list;
  }
}

TEST(Channel, SendsATokenInTheClearOnlyToThisComputer) {
  const test::TempDir folder;
  Credentials credentials;
  credentials.token_file = folder / "token";
  test::write_file(credentials.token_file, "\xEF\xBB\xBF secret \r\n");
  EXPECT_NO_THROW(check(parse_servers("localhost,127.0.0.2,[::1],unix:/x"), credentials));
  const auto elsewhere = parse_servers("127.0.0.1,127.example");
  EXPECT_THAT(error_of([&] { check(elsewhere, credentials); }), HasSubstr("unencrypted"));
  credentials.insecure = true;
  EXPECT_NO_THROW(check(elsewhere, credentials));
}

TEST(Channel, NamesABadFileWithoutQuotingIt) {
  const test::TempDir folder;
  const std::string path = folder / "file";
  const auto problem = [&path](std::string Credentials::* field) {
    Credentials credentials;
    credentials.*field = path;
    return error_of([&] { check({"localhost:1"}, credentials); });
  };
  EXPECT_THAT(problem(&Credentials::token_file), HasSubstr(path + ": No such file"));
  for (const std::string& text : {std::string("secret one"), std::string("secret\ntwo"),
                                  std::string("secreté"), "secret" + std::string(5000, 'x')}) {
    test::write_file(path, text);
    EXPECT_THAT(problem(&Credentials::token_file),
                AllOf(HasSubstr(path), Not(HasSubstr("secret"))));
  }
  EXPECT_THAT(problem(&Credentials::tls_ca), HasSubstr("give a PEM file"));
  EXPECT_THAT(problem(&Credentials::tls_cert), HasSubstr("go together"));
}

TEST(UserFiles, AScaleIsANameOrAFile) {
  const test::TempDir folder;
  test::write_file(folder / "five.scl", "Five steps\n5\n9/8\n4/3\n3/2\n16/9\n2/1\n");
  EXPECT_EQ(common::load_scale("euler").name(), "euler");
  EXPECT_EQ(common::load_scale(folder / "five.scl").steps(), 5);
  EXPECT_THAT(error_of([] { common::load_scale("eular"); }), HasSubstr("not manet, euler"));
  EXPECT_THAT(error_of([&] { common::load_scale(folder.path()); }), HasSubstr("Is a directory"));
}

}  // namespace
}  // namespace suavity::proto
