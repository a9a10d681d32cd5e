package bench

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
)

const (
	pgbenchClients = 4
	pgbenchTime    = 10 * time.Second
	pgbenchTurns   = 3
)

// pgbenchBalances must all be equal, whatever transactions have run.
const pgbenchBalances = `SELECT count(DISTINCT total) FROM (
	SELECT sum(abalance) FROM pgbench_accounts UNION ALL SELECT sum(tbalance) FROM pgbench_tellers
	UNION ALL SELECT sum(bbalance) FROM pgbench_branches UNION ALL SELECT sum(delta) FROM pgbench_history) AS totals (total)`

// pgbenchTables makes what `pgbench -i` does.
func pgbenchTables(scale int) []string {
	return []string{
		"DROP TABLE IF EXISTS pgbench_accounts, pgbench_branches, pgbench_history, pgbench_tellers",
		"CREATE TABLE pgbench_branches (bid integer PRIMARY KEY, bbalance integer, filler char(88))",
		"CREATE TABLE pgbench_tellers (tid integer PRIMARY KEY, bid integer, tbalance integer, filler char(84))",
		"CREATE TABLE pgbench_accounts (aid integer PRIMARY KEY, bid integer, abalance integer, filler char(84))",
		"CREATE TABLE pgbench_history (tid integer, bid integer, aid integer, delta integer, mtime timestamp, filler char(22))",
		fmt.Sprintf("INSERT INTO pgbench_branches SELECT i, 0 FROM generate_series(1, %d) AS i", scale),
		fmt.Sprintf("INSERT INTO pgbench_tellers SELECT i, (i + 9) / 10, 0 FROM generate_series(1, %d) AS i", 10*scale),
		fmt.Sprintf("INSERT INTO pgbench_accounts SELECT i, (i + 99999) / 100000, 0, '' FROM generate_series(1, %d) AS i", 100_000*scale),
		"VACUUM ANALYZE pgbench_accounts, pgbench_branches, pgbench_tellers",
	}
}

// Pgbench measures pgbench's default script. At scale 1 every transaction updates one row.
func Pgbench(ctx context.Context, config Config) error {
	return withRig(ctx, config, func(r *rig) error {
		r.printf("pgbench's default script with %d clients; transactions a second, over %d turns of %v on each side.\n\n",
			pgbenchClients, pgbenchTurns, pgbenchTime)
		r.printf("| scale | plaintext | blindrank | ratio |\n|--:|--:|--:|--:|\n")
		for _, scale := range []int{1, pgbenchClients} {
			if err := r.pgbenchAt(ctx, scale); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *rig) pgbenchAt(ctx context.Context, scale int) error {
	if err := r.exec(ctx, pgbenchTables(scale)...); err != nil {
		return err
	}
	rates := map[*pgx.Conn]float64{}
	for range pgbenchTurns { // so that a busy spell hits both
		for _, conn := range []*pgx.Conn{r.far, r.blind} {
			rate, err := pgbench(ctx, conn.Config().ConnString())
			if err != nil {
				return err
			}
			rates[conn] += rate / pgbenchTurns
		}
	}
	r.printf("| %d | %.0f | %.0f | %.1f |\n", scale, rates[r.far], rates[r.blind], rates[r.far]/rates[r.blind])
	if _, err := r.blind.Exec(ctx, "SET blindrank.fallback = on"); err != nil {
		return err
	}
	return r.agree(ctx, pgbenchBalances)
}

var pgbenchRate = regexp.MustCompile(`tps = ([0-9.]+)`)

// pgbench returns the transactions a second of one run.
func pgbench(ctx context.Context, url string) (float64, error) {
	bin, err := pgserver.Find(0)
	if err != nil {
		return 0, err
	}
	output, err := exec.CommandContext(ctx, filepath.Join(bin, "pgbench"), "--no-vacuum",
		fmt.Sprint("--client=", pgbenchClients), fmt.Sprint("--time=", pgbenchTime.Seconds()), url).CombinedOutput()
	if err != nil {
		return 0, fmt.Errorf("pgbench: %w\n%s", err, output)
	}
	rate := pgbenchRate.FindSubmatch(output)
	if rate == nil {
		return 0, fmt.Errorf("pgbench printed no rate:\n%s", output)
	}
	return strconv.ParseFloat(string(rate[1]), 64)
}
