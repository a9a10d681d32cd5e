package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
)

// Frame kinds that save round trips.
const (
	KindPipeline     transport.Kind = iota + 160 // Pipeline, with no answer of its own
	KindPutMarkAside                             // Mark, which is stored outside the open transaction
)

// A Pipeline comes just before some requests, which run in turn until one fails. Those
// after it get no answer.
type Pipeline struct {
	Requests int
	// Firm is how many of the first ones a Cancel does not stop.
	Firm int
}

// Code implements codec.Message.
func (m *Pipeline) Code(c *codec.Codec) {
	c.Int(&m.Requests)
	c.Int(&m.Firm)
	c.Require(m.Requests > 0 && m.Firm <= m.Requests)
}
