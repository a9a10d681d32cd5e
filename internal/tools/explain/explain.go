// Package explain reads a query's measured cost from the proxy, as any client can.
package explain

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// A Plan is the top node of EXPLAIN (ANALYZE, FORMAT JSON).
type Plan struct {
	Method       string
	Token        string
	Reason       string
	RowsFetched  int64 `json:"Rows Fetched"`
	Retries      int64
	HaltingDepth int64 `json:"Halting Depth"`
	ANDGates     int64 `json:"AND Gates"`
	Rounds       int64
	ClientRounds int64 `json:"Client Rounds"`
	ServerBytes  int64 `json:"Server Bytes"`
	ClientBytes  int64 `json:"Client Bytes"`
}

// Analyze runs a query and returns its plan.
func Analyze(ctx context.Context, conn *pgx.Conn, sql string) (Plan, error) {
	var plans [1]struct{ Plan Plan }
	err := conn.QueryRow(ctx, "EXPLAIN (ANALYZE, FORMAT JSON) "+sql, pgx.QueryExecModeSimpleProtocol).Scan(&plans)
	return plans[0].Plan, err
}
