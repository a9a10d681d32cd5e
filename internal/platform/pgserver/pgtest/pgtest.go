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
