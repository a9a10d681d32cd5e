package e2e

import (
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

func TestFetchAndBudgetSettings(t *testing.T) {
	w := newTwin(t)
	show := func(want string) {
		t.Helper()
		var fetch, budget string
		check(t, w.blind.QueryRow(ctx, "SHOW blindrank.fetch").Scan(&fetch))
		check(t, w.blind.QueryRow(ctx, "SHOW blindrank.client_budget").Scan(&budget))
		if got := fetch + " " + budget; got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
	show("private 32kB")
	execute(t, w.blind, "SET blindrank.fetch = direct; BEGIN; SET LOCAL blindrank.client_budget = '1MB'")
	show("direct 1MB")
	execute(t, w.blind, "COMMIT; RESET blindrank.fetch")
	show("private 32kB")
	w.refused(t, sqlerr.InvalidParameterValue, "SET blindrank.fetch = quick", "SET blindrank.client_budget = '1 mile'")

	config := must(pgx.ParseConfig(w.blindURL))(t)
	config.RuntimeParams["options"] = "-c blindrank.fetch=direct -c blindrank.client_budget=4kB"
	w.blind = must(pgx.ConnectConfig(ctx, config))(t)
	defer func() { _ = w.blind.Close(ctx) }()
	show("direct 4kB")
}
