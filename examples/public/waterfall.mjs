import { createPipeline } from 'fastify-batch/pipeline'
import { element, showTimelines } from './draw.mjs'

/** Each way gives a row for every call: what it was, and when it left and arrived. */
const WAYS = {
  async separate (send, now) {
    const rows = []
    const get = async (url, labelOf) => {
      const row = { start: now() }
      rows.push(row)
      const body = await (await send(`/shop${url}`)).json()
      Object.assign(row, { end: now(), label: labelOf(body) })
      return body
    }
    const me = await get('/me', ({ name }) => name)
    const orders = await get(`/users/${me.id}/orders?limit=12`, ({ length }) => `${length} orders`)
    await Promise.all(orders.map(({ productId }) => get(`/products/${productId}`, ({ name }) => name)))
    return rows
  },

  async pipeline (send, now) {
    const { me, orders, products } = await createPipeline({ url: '/shop/batch', fetch: send })((api) => {
      const me = api.get('/me')
      const orders = api.get('/users/{id}/orders', { path: { id: me.body.id }, query: { limit: 12 } })
      const products = api.each(orders.body, (order) => api.get('/products/{id}', { path: { id: order.productId } }))
      return { me, orders, products }
    })
    const labels = [me.body.name, `${orders.body.length} orders`, ...products.results.map(({ body }) => body.name)]
    return labels.map((label) => ({ label, start: 0, end: now() }))
  }
}

showTimelines(WAYS, ({ label }) => element('small', { textContent: label }))

const receipt = document.querySelector('#checkout output')
document.querySelector('#checkout button').addEventListener('click', async () => {
  const { order, payment } = await createPipeline({ url: '/shop/batch' })((api) => api.atomic(() => {
    const order = api.post('/orders', { body: { productId: 5 } })
    return { order, payment: api.post('/payments', { body: { orderId: order.body.id } }) }
  }))
  receipt.value = payment.ok
    ? `Order ${order.body.id} is paid. Credit left: ${payment.body.credit}`
    : `${payment.body.message}, so no order was made`
})
