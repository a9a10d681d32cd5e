package storage

import (
	"context"
	"encoding/binary"
	"net"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

// minCopyBytes is where COPY becomes quicker than INSERT, though it takes a round trip of
// its own. An array parameter is copied whole several times at each end.
const minCopyBytes = 128 << 10

// A batch is statements that take one round trip, and then any bulk that goes by COPY.
type batch struct {
	pgx.Batch
	mayCopy bool // without a transaction the batch would no longer be atomic
	copies  []*bulk
}

func (s *Session) newBatch() *batch { return &batch{mayCopy: s.InTransaction()} }

func (s *Session) send(ctx context.Context, b *batch) error {
	if s.later.gathering && s.InTransaction() && b.copies == nil {
		s.later.QueuedQueries = append(s.later.QueuedQueries, b.QueuedQueries...)
		return nil
	}
	if err := s.Flush(); err != nil {
		return err
	}
	if err := s.db().SendBatch(ctx, &b.Batch).Close(); err != nil {
		return duplicate(err)
	}
	for _, c := range b.copies {
		c.data = append(c.data, append(c.small, 0xff, 0xff))
		if _, err := s.tx.Conn().PgConn().CopyFrom(ctx, &c.data, `COPY `+c.target+` FROM STDIN (FORMAT binary)`); err != nil {
			return err
		}
	}
	return nil
}

// copying returns a bulk for a table and its columns, if that is worth it for some values.
func (b *batch) copying(target string, values [][]byte) *bulk {
	total := 0
	for _, value := range values {
		total += len(value)
	}
	if !b.mayCopy || total < minCopyBytes {
		return nil
	}
	c := &bulk{target: target, small: []byte("PGCOPY\n\xff\r\n\x00\x00\x00\x00\x00\x00\x00\x00\x00")}
	b.copies = append(b.copies, c)
	return c
}

// A bulk is rows in COPY's binary format. It refers to their bytea values, and copies none.
type bulk struct {
	target string
	data   net.Buffers
	small  []byte // follows data
}

func (c *bulk) row(fields int) { c.small = binary.BigEndian.AppendUint16(c.small, uint16(fields)) }

func (c *bulk) length(n int) { c.small = binary.BigEndian.AppendUint32(c.small, uint32(n)) }

func (c *bulk) uuid(id uuid) {
	c.length(len(id))
	c.small = append(c.small, id[:]...)
}

func (c *bulk) integer(n int32) {
	c.length(4)
	c.small = binary.BigEndian.AppendUint32(c.small, uint32(n))
}

func (c *bulk) bytea(value []byte) {
	c.length(len(value))
	c.data = append(c.data, c.small, value)
	c.small = nil
}

// addPages stores pages, each with its run and its name.
func (b *batch) addPages(table token.ID, runs, names []uuid, cells [][]byte) {
	target := pagesOf(table) + ` (run, column_id, cells)`
	c := b.copying(target, cells)
	if c == nil {
		b.Queue(`INSERT INTO `+target+` SELECT unnest($1::uuid[]), unnest($2::uuid[]), unnest($3::bytea[])`, runs, names, cells)
		return
	}
	for i := range cells {
		c.row(3)
		c.uuid(runs[i])
		c.uuid(names[i])
		c.bytea(cells[i])
	}
}

// affects returns a check that no other transaction has got to any of a statement's rows first.
func affects(rows int) func(pgconn.CommandTag) error {
	return func(tag pgconn.CommandTag) error {
		if int(tag.RowsAffected()) != rows {
			return sqlerr.Concurrent()
		}
		return nil
	}
}
