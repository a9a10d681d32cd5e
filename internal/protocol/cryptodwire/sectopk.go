package cryptodwire

import (
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec"
)

// SecQuery is S2's part in one of the paper's queries or joins. S2 keeps no
// state, so the index's key comes sealed with every token.
type SecQuery struct {
	Key   paillier.PrivateKey
	Token sectopk.Request
}

// Code implements codec.Message.
func (m *SecQuery) Code(c *codec.Codec) {
	m.Key.Code(c)
	m.Token.Code(c)
}
