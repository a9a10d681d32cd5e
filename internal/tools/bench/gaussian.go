package bench

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// The paper's synthetic table.
const (
	gaussianColumns    = 10
	sigma              = 5000
	rareAbove          = 13_739 // 0.3% of values are greater
	gaussianColumnsSQL = "c0 int, c1 int, c2 int, c3 int, c4 int, c5 int, c6 int, c7 int, c8 int, c9 int"
	gaussianTable      = "CREATE TABLE g (" + gaussianColumnsSQL + ")"
	keyedGaussianTable = "CREATE TABLE g (id int PRIMARY KEY, " + gaussianColumnsSQL + ")"
)

// A loadCost is what a table took to load, with no limit on any link.
type loadCost struct {
	rows                 int
	blind, plain         time.Duration
	blindSize, plainSize float64
}

func (c loadCost) String() string {
	return fmt.Sprintf("%d rows. With no limit on any link, COPY and VACUUM ANALYZE take %.1f s against %.1f s (%.1f times), and storage %.0f MB against %.0f MB (%.2f times).",
		c.rows, c.blind.Seconds(), c.plain.Seconds(), float64(c.blind)/float64(c.plain), c.blindSize/1e6, c.plainSize/1e6, c.blindSize/c.plainSize)
}

// loadGaussian loads n rows on both sides and for a downloader. If keyed, they have an id too.
func (r *rig) loadGaussian(ctx context.Context, n int, keyed bool) (d *downloader, cost loadCost, err error) {
	defer r.liftLimits()()
	cost.rows = n
	d, err = newDownloader(ctx, r.far)
	if err != nil {
		return nil, cost, err
	}
	// The rows go through a file, so that drawing them is not timed.
	file, err := os.CreateTemp("", "blindrank-rows-")
	if err != nil {
		return nil, cost, err
	}
	defer func() {
		_ = file.Close()
		_ = os.Remove(file.Name())
	}()
	if err := drawGaussian(ctx, n, keyed, file, d); err != nil {
		return nil, cost, err
	}
	create := gaussianTable
	if keyed {
		create = keyedGaussianTable
	}
	if err := r.exec(ctx, "DROP TABLE IF EXISTS g", create); err != nil {
		return nil, cost, err
	}
	cost.plain, err = timeCopy(ctx, r.plain, file)
	if err != nil {
		return nil, cost, err
	}
	cost.blind, err = timeCopy(ctx, r.blind, file)
	if err != nil {
		return nil, cost, err
	}
	if err := r.plain.QueryRow(ctx, "SELECT pg_total_relation_size('g')").Scan(&cost.plainSize); err != nil {
		return nil, cost, err
	}
	const storageSize = `SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relnamespace = 'blindrank'::regnamespace`
	if err := r.storage.QueryRow(ctx, storageSize).Scan(&cost.blindSize); err != nil {
		return nil, cost, err
	}
	return d, cost, nil
}

// drawGaussian writes n rows in COPY's text format, and gives the same rows to d.
func drawGaussian(ctx context.Context, n int, keyed bool, w io.Writer, d *downloader) error {
	text := bufio.NewWriter(w)
	random := rand.New(rand.NewPCG(7, 7))
	for d.rows < n {
		rows := make([][gaussianColumns]int32, min(downloadBatch, n-d.rows))
		for i := range rows {
			line := text.AvailableBuffer()
			if keyed {
				line = strconv.AppendInt(line, int64(d.rows+i), 10)
				line = append(line, '\t')
			}
			for c := range gaussianColumns {
				rows[i][c] = int32(random.NormFloat64() * sigma)
				line = strconv.AppendInt(line, int64(rows[i][c]), 10)
				line = append(line, '\t')
			}
			line[len(line)-1] = '\n'
			_, _ = text.Write(line) // Flush reports any error
		}
		if err := d.add(ctx, rows); err != nil {
			return err
		}
	}
	return text.Flush()
}

// timeCopy returns how long one side takes to load the rows and be ready to rank them.
func timeCopy(ctx context.Context, conn *pgx.Conn, rows io.ReadSeeker) (time.Duration, error) {
	if _, err := rows.Seek(0, io.SeekStart); err != nil {
		return 0, err
	}
	start := time.Now()
	if _, err := conn.PgConn().CopyFrom(ctx, rows, "COPY g FROM STDIN"); err != nil {
		return 0, err
	}
	_, err := conn.Exec(ctx, "VACUUM ANALYZE g")
	return time.Since(start), err
}
