package spool

import (
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

const (
	// PostgreSQL gives a row a header and a line pointer, and aligns it to 8 bytes. An
	// index's entry takes about as much.
	rowOverhead = 28
	// roomStep is how many bytes go in between two requests for room.
	roomStep = 64 << 10
)

// A meter takes room in the sidecar for rows, as they go in.
type meter struct {
	tx            *txn.Tx
	taken, wanted int64
}

// add counts a row of some values, with its entry in each of some indexes.
func (m *meter) add(values schema.Row, indexes int) error {
	size := 0
	for _, value := range values {
		size += len(value)
	}
	m.wanted += int64((size+7)&^7 + (1+indexes)*rowOverhead)
	if m.wanted-m.taken < roomStep {
		return nil
	}
	if err := m.tx.Sidecar.Room.Take(m.tx.Conn, m.wanted-m.taken); err != nil {
		return err
	}
	m.taken = m.wanted
	return nil
}

// checkRoom fails at once if some columns of that many rows cannot fit.
func checkRoom(tx *txn.Tx, t *schema.Table, columns []int, rows int) error {
	least := rowOverhead
	for _, number := range columns {
		if c := t.Columns[t.Index(number)]; c.NotNull {
			least += max(c.Size, 0)
		}
	}
	return tx.Sidecar.Room.Check(int64(least) * int64(rows))
}

// Metered returns rows that take room in the sidecar as they are read, until the transaction
// ends. It is for those that fill a shadow.
func Metered(tx *txn.Tx, t *schema.Table, rows vault.Stream) vault.Stream {
	return vault.Stream{Rows: rows.Rows, Each: func(visit vault.Visitor) error {
		if err := checkRoom(tx, t, allColumns(t), rows.Rows); err != nil {
			return err
		}
		m := meter{tx: tx}
		err := rows.Each(func(row vault.Row) error {
			if err := m.add(row.Values, len(t.Trees)); err != nil {
				return err
			}
			return visit(row)
		})
		if err != nil {
			tx.Sidecar.Room.Return(tx.Conn, m.taken)
		}
		return err
	}}
}
