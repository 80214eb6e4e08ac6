import { createPipeline } from 'fastify-batch/pipeline'

const HONEY = 5

const run = createPipeline({ url: '/shop/batch', throwOnError: true })
const receipt = document.querySelector('#checkout output')

function writeCheckout (api) {
  return api.atomic(() => {
    const order = api.post('/orders', { body: { productId: HONEY } }).body
    const payment = api.post('/payments', { body: { orderId: order.id } }).body
    return { orderId: order.id, credit: payment.credit }
  })
}

document.querySelector('#checkout button').addEventListener('click', async () => {
  try {
    const { orderId, credit } = await run(writeCheckout, { job: true })
    receipt.value = `Order ${orderId} is paid. Credit left: ${credit}`
  } catch (error) {
    receipt.value = error.status === 402 ? `${error.body.message}, so no order was made` : error.message
  }
})
