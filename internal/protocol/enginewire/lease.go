package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// Hold makes a proxy the one that storage serves, or keeps it so.
//
// A lock that lasts as long as the link turns other proxies away, with SQLSTATE
// 55006. As a link can break, that is only a courtesy: safety lies in storage
// noting its holder, and refusing the transactions of any other.
type Hold struct {
	// Holder is random. A zero one only asks whether the lock is free.
	Holder token.ID
	// Take is set the first time. Storage then waits for the transactions of
	// the holder before, so that none commits after the catalog has been read.
	Take bool
}

// Code implements codec.Message.
func (m *Hold) Code(c *codec.Codec) {
	m.Holder.Code(c)
	c.Bool(&m.Take)
}

// A Mark is a sequence's sealed state. It is written outside any transaction, so
// a request that was given up on may arrive late: Serial lets the latest stay.
type Mark struct {
	Record
	Holder token.ID
	Serial int64
}

// Code implements codec.Message.
func (m *Mark) Code(c *codec.Codec) {
	m.Record.Code(c)
	m.Holder.Code(c)
	c.Int64(&m.Serial)
}
