package bench

import (
	"bufio"
	"context"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// The paper's synthetic table.
const (
	gaussianColumns = 10
	sigma           = 5000
	gaussianTable   = "CREATE TABLE g (c0 int, c1 int, c2 int, c3 int, c4 int, c5 int, c6 int, c7 int, c8 int, c9 int)"
)

// loadGaussian loads n rows on both sides and for a downloader, and prints the cost.
func (r *rig) loadGaussian(ctx context.Context, n int) (*downloader, error) {
	d, err := newDownloader(ctx, r.far)
	if err != nil {
		return nil, err
	}
	// The rows go through a file, so that drawing them is not timed.
	file, err := os.CreateTemp("", "blindrank-rows-")
	if err != nil {
		return nil, err
	}
	defer func() {
		_ = file.Close()
		_ = os.Remove(file.Name())
	}()
	if err := drawGaussian(ctx, n, file, d); err != nil {
		return nil, err
	}
	if err := r.exec(ctx, "DROP TABLE IF EXISTS g", gaussianTable); err != nil {
		return nil, err
	}
	plain, err := timeCopy(ctx, r.plain, file)
	if err != nil {
		return nil, err
	}
	blind, err := timeCopy(ctx, r.blind, file)
	if err != nil {
		return nil, err
	}
	var plainSize, blindSize float64
	if err := r.plain.QueryRow(ctx, "SELECT pg_total_relation_size('g')").Scan(&plainSize); err != nil {
		return nil, err
	}
	const storageSize = `SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND relnamespace = 'blindrank'::regnamespace`
	if err := r.storage.QueryRow(ctx, storageSize).Scan(&blindSize); err != nil {
		return nil, err
	}
	r.printf("\n%d rows. COPY and VACUUM ANALYZE take %.1f s against %.1f s (%.1f times), and storage %.0f MB against %.0f MB (%.2f times).\n\n",
		n, blind.Seconds(), plain.Seconds(), float64(blind)/float64(plain), blindSize/1e6, plainSize/1e6, blindSize/plainSize)
	return d, nil
}

// drawGaussian writes n rows in COPY's text format, and gives the same rows to d.
func drawGaussian(ctx context.Context, n int, w io.Writer, d *downloader) error {
	text := bufio.NewWriter(w)
	random := rand.New(rand.NewPCG(7, 7))
	for d.rows < n {
		rows := make([][gaussianColumns]int32, min(downloadBatch, n-d.rows))
		for i := range rows {
			line := text.AvailableBuffer()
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
