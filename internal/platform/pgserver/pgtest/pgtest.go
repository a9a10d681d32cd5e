// Package pgtest gives tests a PostgreSQL of their own.
package pgtest

import (
	"testing"

	"blindrank/internal/platform/pgserver"
)

// URL starts an empty PostgreSQL that lasts as long as the test, and returns its
// superuser's URL. Under -short it skips the test instead.
func URL(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("needs PostgreSQL")
	}
	url, stop, err := pgserver.Scratch(t.Context(), "postgres")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stop)
	return url
}

// FewShards is a setting that makes a table on Citus quick to create.
const FewShards = "citus.shard_count=8"

// NeedCitus skips the test under -short, or where the extension is not installed.
func NeedCitus(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs PostgreSQL")
	}
	if err := pgserver.CheckCitus(); err != nil {
		t.Skip(err)
	}
}

// CitusURL is URL for a coordinator with two workers.
func CitusURL(t testing.TB) string {
	t.Helper()
	NeedCitus(t)
	url, stop, err := pgserver.ScratchCitus(t.Context(), 2, FewShards)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stop)
	return url
}
