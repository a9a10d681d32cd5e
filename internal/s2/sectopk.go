package s2

import (
	"crypto/hmac"
	"crypto/sha256"

	"blindrank/internal/codec"
	"blindrank/internal/paillier"
	"blindrank/internal/sectopk"
	"blindrank/internal/transport"
)

// KeyFor derives the key that seals requests of one kind, so that none can be
// replayed as another kind.
func KeyFor(kind transport.Kind, tokenKey [32]byte) [32]byte {
	mac := hmac.New(sha256.New, tokenKey[:])
	mac.Write(append([]byte("blindrank/v1/request\x00"), byte(kind)))
	return [32]byte(mac.Sum(nil))
}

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
