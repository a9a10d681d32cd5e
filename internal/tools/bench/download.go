package bench

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"slices"

	"github.com/jackc/pgx/v5"
)

// A downloader is the honest alternative to two servers: each column is stored
// under AES-CTR at four bytes a value, and the client fetches the ranking
// columns, decrypts them and ranks. The winners' rows would take one more small
// request, which is left out in its favour.
type downloader struct {
	conn  *pgx.Conn
	block cipher.Block
	rows  int
}

const downloadBatch = 1 << 16

func newDownloader(ctx context.Context, conn *pgx.Conn) (*downloader, error) {
	key := make([]byte, 32)
	rand.Read(key)
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	_, err = conn.Exec(ctx, `DROP TABLE IF EXISTS download; CREATE TABLE download (col integer, first integer, cells bytea, PRIMARY KEY (col, first));
		ALTER TABLE download ALTER cells SET STORAGE EXTERNAL`)
	return &downloader{conn: conn, block: block}, err
}

func (d *downloader) crypt(column, first int, cells []byte) {
	iv := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, uint32(column)), uint32(first))
	cipher.NewCTR(d.block, append(iv, make([]byte, 8)...)).XORKeyStream(cells, cells)
}

// add stores up to downloadBatch more rows.
func (d *downloader) add(ctx context.Context, rows [][gaussianColumns]int32) error {
	for column := range gaussianColumns {
		var cells []byte
		for _, row := range rows {
			cells = binary.LittleEndian.AppendUint32(cells, uint32(row[column]))
		}
		d.crypt(column, d.rows, cells)
		if _, err := d.conn.Exec(ctx, "INSERT INTO download VALUES ($1, $2, $3)", column, d.rows, cells); err != nil {
			return err
		}
	}
	d.rows += len(rows)
	return nil
}

// top returns a ranking's scores.
func (d *downloader) top(ctx context.Context, q ranking) ([]int32, error) {
	columns := q.columns
	if q.rare != nil {
		columns = append(slices.Clone(columns), *q.rare)
	}
	sums := make([]int32, d.rows)
	var passing []int // rows, under a filter
	var column, first int
	var cells []byte
	rows, _ := d.conn.Query(ctx, "SELECT col, first, cells FROM download WHERE col = ANY ($1)", columns)
	_, err := pgx.ForEachRow(rows, []any{&column, &first, &cells}, func() error {
		d.crypt(column, first, cells)
		filters := q.rare != nil && column == *q.rare
		for i := range len(cells) / 4 {
			value := int32(binary.LittleEndian.Uint32(cells[4*i:]))
			if !filters {
				sums[first+i] += value
			} else if value > rareAbove {
				passing = append(passing, first+i)
			}
		}
		return nil
	})
	if q.rare == nil {
		return highest(sums, q.k), err
	}
	var passed []int32
	for _, row := range passing {
		passed = append(passed, sums[row])
	}
	return highest(passed, q.k), err
}

// highest returns the k highest sums, descending, without sorting the rest.
func highest(sums []int32, k int) (best []int32) {
	for _, sum := range sums {
		if len(best) < k || sum > best[k-1] {
			at, _ := slices.BinarySearchFunc(best, sum, func(a, b int32) int { return cmp.Compare(b, a) })
			best = slices.Insert(best, at, sum)
			best = best[:min(len(best), k)]
		}
	}
	return best
}
