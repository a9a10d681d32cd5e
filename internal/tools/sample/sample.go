// Package sample stores tables of integers through a vault, with no SQL, for
// the tests and benchmarks of the paper's indexes. It checks every answer.
package sample

import (
	"cmp"
	"compress/gzip"
	"context"
	"encoding/binary"
	"encoding/csv"
	"fmt"
	"os"
	"slices"
	"strconv"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/papervault"
	"blindrank/internal/trusted/vault"
)

const runRows = 1 << 16

// ReadCSV returns some columns of a gzipped file with a header. They must hold
// whole numbers.
func ReadCSV(path string, names ...string) ([][]int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	records, err := csv.NewReader(text).ReadAll()
	if err != nil {
		return nil, err
	}
	columns := make([][]int64, len(names))
	for c, name := range names {
		if len(records) == 0 || !slices.Contains(records[0], name) {
			return nil, fmt.Errorf("%s has no column %s", path, name)
		}
		field := slices.Index(records[0], name)
		for _, record := range records[1:] {
			value, err := strconv.ParseFloat(record[field], 64)
			if err != nil || value != float64(int64(value)) {
				return nil, fmt.Errorf("%s: column %s holds %q", path, name, record[field])
			}
			columns[c] = append(columns[c], int64(value))
		}
	}
	return columns, nil
}

// A Table is a stored table, each of whose sealed rows holds its own number.
type Table struct {
	vault *vault.Vault
	// Spec is for an index on all its columns.
	Spec papervault.Spec
}

// Store makes a table from columns of equal length.
func Store(ctx context.Context, v *vault.Vault, columns ...[]int64) (*Table, error) {
	t := &Table{vault: v, Spec: papervault.Spec{ID: token.RandomID(), Table: token.RandomID()}}
	for _, values := range columns {
		t.Spec.Columns = append(t.Spec.Columns, sectopk.Attribute{ID: token.RandomID(), Values: values})
	}
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindCreateTable, Request: &enginewire.Table{ID: t.Spec.Table}}); err != nil {
		return nil, err
	}
	rows := len(columns[0])
	for first := 0; first < rows; first += runRows {
		if err := t.appendRun(ctx, first, min(runRows, rows-first)); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// appendRun stores some rows, numbered from first.
func (t *Table) appendRun(ctx context.Context, first, rows int) error {
	id := token.RandomID()
	run := enginewire.Run{Header: enginewire.Header{
		Table:  t.Spec.Table,
		Run:    token.Run{ID: id, Rows: rows},
		Sealed: []byte{}, // nothing reads the header
	}}
	cipher := t.vault.Keys.Rows(t.Spec.Table, id)
	for position := range rows {
		number := binary.BigEndian.AppendUint32(nil, uint32(first+position))
		run.Rows = append(run.Rows, cipher.Seal(position, number))
		t.Spec.Handles = append(t.Spec.Handles, enginewire.Handle{Run: id, Position: position})
	}
	return t.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindAppend, Request: &run})
}

// Reindex drops and builds the table's index, in a transaction of its own.
func (t *Table) Reindex(ctx context.Context) (*papervault.Index, error) {
	v := t.vault
	defer v.Rollback(ctx)
	if err := v.Begin(ctx, enginewire.Begin); err != nil {
		return nil, err
	}
	if err := v.DropIndex(ctx, t.Spec.ID); err != nil {
		return nil, err
	}
	if err := papervault.Build(ctx, v, &t.Spec); err != nil {
		return nil, err
	}
	if err := v.Commit(ctx); err != nil {
		return nil, err
	}
	return papervault.Open(ctx, v, t.Spec.ID)
}

// Sum returns a query for the top k by the sum of the first m columns.
func (t *Table) Sum(method sectopk.Method, k, m int) sectopk.Query {
	q := sectopk.Query{Method: method, K: k}
	for _, column := range t.Spec.Columns[:m] {
		q.Terms = append(q.Terms, sectopk.Weighted{Column: column.ID, Weight: 1})
	}
	return q
}

// Top runs a query made by Sum, and returns the numbers of the rows, ascending.
// It fails unless their sums are those that a plain sort gives.
func (t *Table) Top(ctx context.Context, index *papervault.Index, q sectopk.Query, onProgress func(enginewire.Progress)) ([]int, enginewire.Cost, error) {
	var rows []int
	cost, err := papervault.SecQuery(ctx, t.vault, index, q, func(row enginewire.Row) error {
		plain, err := t.vault.Keys.Rows(t.Spec.Table, row.Run).Open(row.Position, row.Sealed)
		if err != nil {
			return err
		}
		rows = append(rows, int(binary.BigEndian.Uint32(plain)))
		return nil
	}, onProgress)
	if err != nil {
		return nil, cost, err
	}
	slices.Sort(rows)
	rows = slices.Compact(rows)
	if err := t.checkTop(q, rows); err != nil {
		return nil, cost, err
	}
	return rows, cost, nil
}

// checkTop compares sums and not rows, since ties may fall any way.
func (t *Table) checkTop(q sectopk.Query, rows []int) error {
	sums := make([]int64, len(t.Spec.Handles))
	for c, term := range q.Terms {
		for i, value := range t.Spec.Columns[c].Values {
			sums[i] += term.Weight * value
		}
	}
	var got []int64
	for _, row := range rows {
		got = append(got, sums[row])
	}
	descending := func(a, b int64) int { return cmp.Compare(b, a) }
	slices.SortFunc(got, descending)
	slices.SortFunc(sums, descending)
	want := sums[:min(q.K, len(sums))]
	if !slices.Equal(got, want) {
		return fmt.Errorf("method %v gave the sums %v, and a plain sort gives %v", q.Method, got, want)
	}
	return nil
}
