package enginewire

import (
	"blindrank/internal/platform/codec"
)

// Winners ends the answer to a token.Top, whose rows came before it.
type Winners struct {
	Cost
	// Level is where the threshold method halted, if the token has lists.
	Level int
}

// Code implements codec.Message.
func (m *Winners) Code(c *codec.Codec) {
	m.Cost.Code(c)
	c.Int(&m.Level)
}
